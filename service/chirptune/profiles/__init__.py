"""What uplinks say about one device's traffic and links."""
