"""For `pvedge init`: finds the PV devices among a broker's messages."""
