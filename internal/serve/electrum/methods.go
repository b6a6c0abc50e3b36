package electrum

import (
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"
)

const (
	headersMethod = "blockchain.headers.subscribe"
	scriptMethod  = "blockchain.scripthash.subscribe"
)

// A method returns a result to encode as JSON, or an error. See [rpcError].
type method func(s *session, params json.RawMessage) (any, error)

// typed makes a method of a handler whose result has one type.
func typed[T any](handler func(*session, json.RawMessage) (T, error)) method {
	return func(s *session, params json.RawMessage) (any, error) { return handler(s, params) }
}

// methods are by name. Those that are not [typed] answer in one of two forms.
var methods = map[string]method{
	"server.version":          typed(negotiateVersion),
	"server.features":         typed(features),
	"server.banner":           typed(banner),
	"server.ping":             always(json.RawMessage("null")),
	"server.donation_address": always(""),
	"server.peers.subscribe":  always([]string{}),
	"server.add_peer":         always(false),

	headersMethod:              typed(subscribeHeaders),
	"blockchain.block.header":  blockHeader,
	"blockchain.block.headers": typed(blockHeaders),

	scriptMethod:                        typed(subscribeScript),
	"blockchain.scripthash.unsubscribe": typed(unsubscribeScript),
	"blockchain.scripthash.get_history": aboutScript(history.entries),
	"blockchain.scripthash.get_mempool": aboutScript(history.pendingEntries),
	"blockchain.scripthash.get_balance": aboutScript(history.balance),
	"blockchain.scripthash.listunspent": aboutScript(history.unspent),

	"blockchain.transaction.get":         getTransaction,
	"blockchain.transaction.get_merkle":  typed(getMerkle),
	"blockchain.transaction.id_from_pos": typed(idFromPosition),
	"blockchain.transaction.broadcast":   typed(broadcast),

	"blockchain.estimatefee":    estimateFee,
	"blockchain.relayfee":       typed(relayFee),
	"mempool.get_fee_histogram": typed(feeHistogram),
}

func (s *session) call(c call) (any, error) {
	run := methods[c.Method]
	if run == nil {
		return nil, failf(codeUnknownMethod, "unknown method %.60q", c.Method)
	}
	return run(s, c.Params)
}

func always[T any](result T) method {
	return typed(func(*session, json.RawMessage) (T, error) { return result, nil })
}

// protocols are the versions served, lowest first. They differ only in methods
// that were added, so a session need not remember which one it agreed on.
var protocols = []string{"1.4", "1.4.1", "1.4.2"}

var errVersion = errors.New("it speaks no protocol version from 1.4 to 1.4.2")

// A protocolVersion has no trailing zeros, so that 1.4.0 equals 1.4.
type protocolVersion []int

func (v *protocolVersion) UnmarshalText(text []byte) error {
	*v = nil
	for part := range strings.SplitSeq(string(text), ".") {
		number, err := strconv.Atoi(part)
		if err != nil {
			return err
		}
		*v = append(*v, number)
	}
	for len(*v) > 0 && (*v)[len(*v)-1] == 0 {
		*v = (*v)[:len(*v)-1]
	}
	return nil
}

// A versionRange is written as one version, or as the lowest and the highest.
type versionRange struct{ lowest, highest protocolVersion }

func (r *versionRange) UnmarshalJSON(text []byte) error {
	var pair []protocolVersion
	if json.Unmarshal(text, &pair) == nil && len(pair) == 2 {
		r.lowest = pair[0]
		r.highest = pair[1]
		return nil
	}
	if text[0] != '"' {
		return errForm
	}
	err := json.Unmarshal(text, &r.lowest)
	r.highest = r.lowest
	return err
}

func (r versionRange) holds(text string) bool {
	var v protocolVersion
	if err := v.UnmarshalText([]byte(text)); err != nil {
		return false
	}
	return slices.Compare(r.lowest, v) <= 0 && slices.Compare(v, r.highest) <= 0
}

func negotiateVersion(s *session, params json.RawMessage) ([]string, error) {
	wanted := versionRange{lowest: protocolVersion{1, 4}, highest: protocolVersion{1, 4}}
	var clientName json.RawMessage // some clients send other things than text
	err := bind(params,
		param{name: "client_name", form: "text", into: &clientName, optional: true},
		param{
			name:     "protocol_version",
			form:     `a version such as "1.4", or a list of the lowest and the highest`,
			into:     &wanted,
			optional: true,
		})
	if err != nil {
		return nil, err
	}
	if strings.HasPrefix(string(clientName), `"Sparrow`) {
		s.verdictWait = sparrowVerdictWait
	}
	for _, version := range slices.Backward(protocols) {
		if wanted.holds(version) {
			return []string{s.server.software, version}, nil
		}
	}
	s.endAfterAnswer = errVersion
	return nil, failf(codeBadRequest, "unsupported protocol version: this server speaks %s to %s",
		protocols[0], protocols[len(protocols)-1])
}

type serverFeatures struct {
	Genesis      hash     `json:"genesis_hash"`
	Hosts        struct{} `json:"hosts"`
	ProtocolMin  string   `json:"protocol_min"`
	ProtocolMax  string   `json:"protocol_max"`
	Pruning      *int     `json:"pruning"`
	Software     string   `json:"server_version"`
	HashFunction string   `json:"hash_function"`
}

func features(s *session, _ json.RawMessage) (serverFeatures, error) {
	return serverFeatures{
		Genesis:      hash(*s.server.node.Params().GenesisHash),
		ProtocolMin:  protocols[0],
		ProtocolMax:  protocols[len(protocols)-1],
		Software:     s.server.software,
		HashFunction: "sha256",
	}, nil
}

func banner(s *session, _ json.RawMessage) (string, error) {
	others := "Any other wallet looks empty."
	if s.server.strict {
		others = "Any other wallet is refused."
	}
	known := s.server.software + " knows only the wallets that were imported into it. "
	return lightningWarning + "\n\n" + known + others, nil
}
