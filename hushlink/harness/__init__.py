"""The harness: the same readings through real processes, triggered and untriggered."""
