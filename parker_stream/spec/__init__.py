"""TOML and rule text in, a frozen and checked Spec out."""
