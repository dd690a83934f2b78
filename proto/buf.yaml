version: v2
lint:
  use: [STANDARD, COMMENT_SERVICE, COMMENT_RPC, COMMENT_MESSAGE, COMMENT_ENUM]
  # dial.proto carries node.proto's messages the other way round.
  except: [RPC_REQUEST_RESPONSE_UNIQUE]
