// Package privacy keeps a record of the BIP37 filters that peers were given, and
// works out what they reveal.
//
// Someone holding a filter can test every address on the chain against it. Those
// that match by chance are the wallet's only cover, and a second filter of the
// same wallet removes each one that does not match both.
//
// A filter's shape is its tweak, size and number of hash functions, and the number of
// parts into which the wallet was split. Filters of different shapes match independently.
package privacy

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/zeebo/xxh3"

	"github.com/spvnode/spvnode/bloom"
)

const (
	version     = 1
	notePrefix  = "privacy/"
	summaryNote = notePrefix + "summary"

	// remembered is how many filters of one shape are recognised when given again.
	remembered = 64
)

// A Log is that record. It lives in a store's notes, and is not safe for
// concurrent use.
type Log struct {
	summary summary
	series  map[string]*series
	changed map[string]bool
}

type summary struct {
	Version   int    `json:"version"`
	Latest    string `json:"latest"` // the shape last given out
	Outpoints int    `json:"outpoints"`

	Strangers       int      `json:"strangers,omitempty"`
	RecentStrangers []uint64 `json:"recent_strangers,omitempty"` // hashes of their identities
}

// A series is the filters given out for one part of a wallet under one shape.
type series struct {
	Shape   string   `json:"shape"`
	Hashes  int      `json:"hashes"`
	Common  []byte   `json:"common"` // the bits that all of them had
	Count   int      `json:"count"`
	Digests []uint64 `json:"digests"`
	Rate    float64  `json:"rate"` // of the latest
}

// Load reads the log out of a store's notes.
func Load(notes map[string][]byte) (*Log, error) {
	l := &Log{summary: summary{Version: version}, series: make(map[string]*series), changed: make(map[string]bool)}
	for name, data := range notes {
		var err error
		if name == summaryNote {
			err = json.Unmarshal(data, &l.summary)
		} else if strings.HasPrefix(name, notePrefix) {
			l.series[name] = new(series)
			err = json.Unmarshal(data, l.series[name])
		}
		if err != nil {
			return nil, fmt.Errorf("the stored record of filters given out is unreadable: %w", err)
		}
	}
	if l.summary.Version != version {
		return nil, fmt.Errorf("the stored record of filters given out has format %d: upgrade spvnode", l.summary.Version)
	}
	return l, nil
}

// Gave records that a peer is given one of the wallet's parts.
func (l *Log) Gave(part, parts int, msg *wire.MsgFilterLoad) {
	shape := fmt.Sprintf("%08x-%d-%d-%d", msg.Tweak, len(msg.Filter), msg.HashFuncs, parts)
	if l.summary.Latest != shape {
		l.summary.Latest = shape
		l.changed[summaryNote] = true
	}
	name := fmt.Sprintf("%s%s/%d", notePrefix, shape, part)
	s := l.series[name]
	if s == nil || len(s.Common) != len(msg.Filter) {
		s = &series{Shape: shape, Hashes: int(msg.HashFuncs), Common: slices.Clone(msg.Filter)}
		l.series[name] = s
	}
	digest := xxh3.Hash(msg.Filter)
	if slices.Contains(s.Digests, digest) {
		return
	}
	for i, b := range msg.Filter {
		s.Common[i] &= b
	}
	s.Count++
	s.Rate = rate(msg.Filter, s.Hashes)
	s.Digests = append(s.Digests, digest)
	if len(s.Digests) > remembered {
		s.Digests = s.Digests[1:]
	}
	l.changed[name] = true
}

// GaveToStranger records that a peer which the user did not name is given a filter.
func (l *Log) GaveToStranger(identity string) {
	const recognised = 512 // an earlier one is counted again
	hash := xxh3.HashString(identity)
	recent := l.summary.RecentStrangers
	if slices.Contains(recent, hash) {
		return
	}
	if len(recent) >= recognised {
		recent = recent[1:]
	}
	l.summary.RecentStrangers = append(recent, hash)
	l.summary.Strangers++
	l.changed[summaryNote] = true
}

// GaveOutpoint records a filteradd, which shows its outpoint in clear.
func (l *Log) GaveOutpoint() {
	l.summary.Outpoints++
	l.changed[summaryNote] = true
}

// Flush puts what changed since the last call into notes.
func (l *Log) Flush(notes map[string][]byte) (err error) {
	for name := range l.changed {
		if name == summaryNote {
			notes[name], err = json.Marshal(l.summary)
		} else {
			notes[name], err = json.Marshal(l.series[name])
		}
		if err != nil {
			return err
		}
	}
	clear(l.changed)
	return nil
}

func rate(filter []byte, hashes int) float64 {
	f, err := bloom.LoadBIP37(filter, hashes, 0)
	if err != nil {
		return 0
	}
	return f.Rate()
}

// Exposure is what the filters given out add up to.
type Exposure struct {
	Filters   int // different ones
	Shapes    int // different tweaks or sizes among them
	Outpoints int // sent in clear
	Strangers int // that have had a filter

	// Rate is the chance that a stranger's address matches the wallet as last
	// given out, and CommonRate that it has matched every time.
	Rate, CommonRate float64
}

// Exposure sums up the log.
func (l *Log) Exposure() Exposure {
	e := Exposure{Outpoints: l.summary.Outpoints, Strangers: l.summary.Strangers}
	// An address passes for the wallet's if any part matches it.
	either := func(p, q float64) float64 { return p + q - p*q }
	common := make(map[string]float64)
	for _, name := range slices.Sorted(maps.Keys(l.series)) {
		s := l.series[name]
		e.Filters += s.Count
		common[s.Shape] = either(common[s.Shape], rate(s.Common, s.Hashes))
		if s.Shape == l.summary.Latest {
			e.Rate = either(e.Rate, s.Rate)
		}
	}
	e.Shapes = len(common)
	if e.Shapes > 0 {
		e.CommonRate = 1
	}
	for _, shape := range slices.Sorted(maps.Keys(common)) {
		e.CommonRate *= common[shape] // different shapes match independently
	}
	return e
}
