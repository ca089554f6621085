"""What only the rows beyond the sample can show. Each check settles a doubt, or asks."""
