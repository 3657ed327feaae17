"""Reports, and their rendering as text, CSV, JSON, figures and pages."""
