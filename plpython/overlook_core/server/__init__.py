"""What the SQL functions call. It joins the trusted package to the analysis, and holds no secret itself."""
