"""Remote price sources: Yahoo, and exchanges through ccxt."""
