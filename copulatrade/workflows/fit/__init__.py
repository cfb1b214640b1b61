"""The `fit` command: compare copula families on one period."""
