"""From runs and files to models; test design; the studies."""
