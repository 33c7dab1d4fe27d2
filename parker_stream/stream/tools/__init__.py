"""What commands do with topics outside the loop: produce, read and resend."""
