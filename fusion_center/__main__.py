from fusion_center.cli import main

raise SystemExit(main())
