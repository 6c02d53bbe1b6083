"""The Survey type, file readers, public samples and the mock design."""
