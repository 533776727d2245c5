"""What real PLCs, gateways and adapters do, and `vrb-sim serve --habit` imitates."""

HABITS = {
    "one-line": "the batteries of --units are consecutive unit ids at one address",
    "fc6-only": "function 16 gets exception 1",
    "one-memory": "functions 3 and 4 read the same registers",
    "write-only": "the node's registers cannot be read",
    "short-reads": "a read of more than 8 registers gets exception 3",
    "wire-break": "the thermometer reads 7FFFH, or NaN if it is a float",
    "second-writer": "another master writes the node's registers after each of its commands",
    "wrong-count": "the reply to a read has a wrong byte count",
    "echo": "each request comes back before its reply",
    "strict-gap": "a request within 3.5 characters of the last reply is ignored",
    "long-gap": "a request within 40 ms of the last reply is ignored",
    "mute-gateway": "a unit id that is not there gets no answer, in place of exception 11",
    "one-bus": "a gateway serves one request at a time, and waits 1 s for a silent device",
    "late-bridge": "a reply goes to whoever is connected by then",
    "refuses-second": "a second connection is closed at once",
    "ignores-second": "a second connection gets no answer until the first is closed",
    "drops-first": "a second connection closes the first",
    "closes-idle": "a connection is closed after 0.3 s without a request",
    "closes-always": "a connection is closed after each reply",
    "slow-start": "a connection's requests are ignored for its first second",
}
LONG_GAP_S = 0.04
GATEWAY_TIMEOUT_S = 1.0
IDLE_S = 0.3
SLOW_START_S = 1.0
SHORT_READ = 8
