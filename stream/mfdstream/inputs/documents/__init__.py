"""From JSON and XML of any known shape to items that have our fields."""
