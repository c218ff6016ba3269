"""The one solver of all methods: distributed matrix, smoothers, IRLS and Gauss-Newton."""
