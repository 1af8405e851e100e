"""R, the covariance of the residuals over σ². Each kind is a `Residual`."""
