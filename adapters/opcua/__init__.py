"""OPC UA: the ATS model, its client, and the substation client."""
