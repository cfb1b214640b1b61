"""`export`: a result's tables and figures as files."""
