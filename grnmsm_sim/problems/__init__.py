"""The questions that can be asked, each with the estimators that answer it."""
