from machine_node.cli import main

raise SystemExit(main())
