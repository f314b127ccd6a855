"""Sites made from other people's formats, and written to them."""
