"""Cox regression and Kaplan–Meier curves."""
