"""Learning the joint model of skull and skin from registered CTs and scans."""
