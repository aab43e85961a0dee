"""All use of the private parts of Faust and aiokafka, for which both are pinned."""
