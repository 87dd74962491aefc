"""Tables of keys that check what they are given, and list all that is wrong with it."""
