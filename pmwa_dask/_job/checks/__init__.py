"""What the keys of one point must satisfy, alone and together."""
