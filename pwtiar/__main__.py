import sys

from pwtiar.cli.main import main

sys.exit(main())
