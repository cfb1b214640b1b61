"""Price loading: parsers, downloads, the cache, alignment and the data-quality stage."""
