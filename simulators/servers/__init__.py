"""The plant's protocol servers."""
