"""Looking at results: the preview sheet, the HTML report, and scores."""
