"""From files and stored runs to models, and on to predictions, reports and exports."""
