"""The result base class, and the tables, figures, HTML pages and exports that commands share."""
