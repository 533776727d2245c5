"""What one client, and all of them together, may ask of the server."""

CONNECTIONS = 200
SESSIONS = 100
MESSAGE_BYTES = 4 * 2**20
UNREAD_BYTES = 32 * 2**20  # of answers that a client has not fetched
SUBSCRIPTIONS_PER_SESSION = 100
MONITORED_ITEMS = 100_000
QUEUE_SIZE = 1000
UNACKNOWLEDGED_MESSAGES = 100
MIN_PUBLISHING_INTERVAL_MS = 50.0
HISTORY_PAGE = 5000  # values or events for one node; a request as a whole gets four such pages

# Items in one request, by the names under Server.ServerCapabilities.OperationLimits.
OPERATIONS = {
    "MaxNodesPerRead": 10_000,
    "MaxNodesPerWrite": 1000,
    "MaxNodesPerBrowse": 1000,
    "MaxNodesPerMethodCall": 1000,
    "MaxNodesPerRegisterNodes": 10_000,
    "MaxNodesPerTranslateBrowsePathsToNodeIds": 10_000,
    "MaxMonitoredItemsPerCall": 10_000,
    "MaxNodesPerHistoryReadData": 100,
    "MaxNodesPerHistoryReadEvents": 100,
}
