"""What the daemon shows of itself: metrics, health checks and warnings."""
