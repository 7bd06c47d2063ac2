"""The curator's page. It shows true counts, so every request needs the token."""
