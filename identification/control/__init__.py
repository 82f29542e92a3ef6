"""From a model or a trend to a controller: tuning rules, margins, and the diagnosis of a loop."""
