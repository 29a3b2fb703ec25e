"""Result files and figures. Nothing here knows how a result was found."""
