"""What a sample of an image says about its noise."""
