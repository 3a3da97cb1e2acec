import sys

from kdiffuse.cli.main import main

sys.exit(main())
