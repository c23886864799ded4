"""`estimate` and `sample`: choosing an estimator, sizing its run and carrying it out."""
