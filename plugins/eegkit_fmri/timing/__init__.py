"""When the scanner ran, found from the signal; markers only name what the signal shows."""
