"""The certificates, keys and passwords of encrypted links."""
