"""What a key's columns stand for, and how its state follows a change in them."""
