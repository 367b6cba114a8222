"""Convert the histories that earlier releases saved into today's model, as they are loaded."""
