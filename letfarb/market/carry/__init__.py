"""What money and shares cost to hold, as the market shows it."""
