"""What a curator does outside the server: policy files, drafts and imports."""
