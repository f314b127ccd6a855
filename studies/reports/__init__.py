"""Results as people read them: sentences, tables and self-contained pages."""
