"""``report.html``: one self-contained page for a reader who did not run the study."""
