package webhook

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
)

// firstName is that of the first webhook that the user did not name. Its place is
// where spvnode 0.2.0 kept that of its only webhook.
const firstName = "1"

const consumerPrefix = "webhook"

// consumerName returns a webhook's name as a consumer of events, which is its key in
// the status's backlogs.
func consumerName(name string) string {
	if name == firstName {
		return consumerPrefix
	}
	return consumerPrefix + "-" + name
}

// NameOf returns the name of the webhook that a consumer of events is, if it is one.
func NameOf(consumer string) (name string, ok bool) {
	if consumer == consumerPrefix {
		return firstName, true
	}
	return strings.CutPrefix(consumer, consumerPrefix+"-")
}

// lastURLs holds, by name, a hash of the URL that each webhook was last run with.
var lastURLs = store.UserCollection("webhooks")

func hashURL(url string) string {
	hash := sha256.Sum256([]byte(url))
	return hex.EncodeToString(hash[:])
}

// A place is what is stored of a webhook.
type place struct {
	urlHash string // of its last URL; empty for the place that 0.2.0 left
	taken   uint64 // the number of the last event that it took
}

// readPlaces returns the places by the names of their webhooks.
func readPlaces(engine *node.Node) (map[string]place, error) {
	return node.Read(engine, func(s *node.State) (map[string]place, error) {
		places := make(map[string]place)
		for cursor := range s.Events.Backlogs {
			name, ok := NameOf(cursor.Name)
			if !ok {
				continue
			}
			hash, err := s.Store.Get(lastURLs, name)
			if err != nil {
				return nil, err
			}
			places[name] = place{urlHash: string(hash), taken: cursor.Taken()}
		}
		return places, nil
	})
}

// An assignment gives a webhook its name, and so its place among the events.
type assignment struct {
	name string

	// from is another webhook, whose place this one starts at. If it is empty, this one
	// has a place already, or else starts with the next event.
	from string
}

// assign decides which stored place each webhook goes on from, so that none misses an
// event when the user adds, removes, reorders or names webhooks, or changes a URL:
//
//   - A named webhook has the place of that name. A new name for a URL that is no longer
//     given under its old one takes over that place.
//   - One without a name has the numbered place of its URL.
//   - Any other could be the successor of any numbered webhook that is no longer given.
//     So it starts where the one furthest behind stopped: a receiver must cope with an
//     event that comes twice, but cannot with one that never comes.
func assign(configs []Config, places map[string]place) []assignment {
	assignments := make([]assignment, len(configs))
	free := slices.SortedFunc(maps.Keys(places), func(a, b string) int { // furthest behind first
		return cmp.Or(cmp.Compare(places[a].taken, places[b].taken), cmp.Compare(a, b))
	})
	takeFree := func(fits func(name string) bool) string {
		i := slices.IndexFunc(free, fits)
		if i < 0 {
			return ""
		}
		name := free[i]
		free = slices.Delete(free, i, i+1)
		return name
	}

	for i, cfg := range configs {
		assignments[i].name = takeFree(func(name string) bool {
			if cfg.Name != "" {
				return name == cfg.Name
			}
			return isNumber(name) && places[name].urlHash == hashURL(cfg.URL)
		})
	}
	for i, cfg := range configs {
		if assignments[i].name == "" {
			assignments[i].name = cfg.Name
			assignments[i].from = takeFree(func(name string) bool { return places[name].urlHash == hashURL(cfg.URL) })
		}
	}

	var furthestBehind string
	if i := slices.IndexFunc(free, isNumber); i >= 0 {
		furthestBehind = free[i]
	}
	for i := range assignments {
		a := &assignments[i]
		_, hasPlace := places[a.name]
		if hasPlace {
			continue
		}
		if a.name == "" && a.from == "" {
			a.name = takeFree(isNumber)
		}
		if a.name == "" {
			a.name = unusedNumber(assignments, places)
		}
		if a.from == "" && a.name != furthestBehind {
			a.from = furthestBehind
		}
	}
	return assignments
}

func isNumber(name string) bool {
	_, err := strconv.Atoi(name)
	return err == nil
}

func unusedNumber(assignments []assignment, places map[string]place) string {
	for number := 1; ; number++ {
		name := strconv.Itoa(number)
		_, stored := places[name]
		if !stored && !isAssigned(assignments, name) {
			return name
		}
	}
}

func isAssigned(assignments []assignment, name string) bool {
	return slices.ContainsFunc(assignments, func(a assignment) bool { return a.name == name })
}

// takePlaces returns the webhooks with their names, once their places are stored. The
// steps are in an order in which a kill between any two loses no place.
func takePlaces(engine *node.Node, configs []Config) ([]Config, error) {
	places, err := readPlaces(engine)
	if err != nil {
		return nil, err
	}
	assignments := assign(configs, places)
	named := slices.Clone(configs)
	for i, a := range assignments {
		named[i].Name = a.name
		if a.from == "" {
			continue
		}
		if err := engine.CopyConsumer(consumerName(a.from), consumerName(a.name)); err != nil {
			return nil, err
		}
	}
	if err := storeURLs(engine, named, places); err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(places)) {
		if isAssigned(assignments, name) || !isTakenOver(name, places[name], assignments, configs) {
			continue
		}
		if err := forget(engine, name); err != nil {
			return nil, err
		}
	}
	return named, nil
}

// isTakenOver reports whether the webhook of a place goes on under another name. Where
// that is only a guess, the place is kept, in case its own URL is given again.
func isTakenOver(name string, p place, assignments []assignment, configs []Config) bool {
	for i, a := range assignments {
		if a.from == name && (p.urlHash == "" || p.urlHash == hashURL(configs[i].URL)) {
			return true
		}
	}
	return false
}

func storeURLs(engine *node.Node, configs []Config, places map[string]place) error {
	return engine.UpdateLazily(func(_ *node.State, b *store.Batch) error {
		for _, cfg := range configs {
			if hash := hashURL(cfg.URL); hash != places[cfg.Name].urlHash {
				b.Put(lastURLs, cfg.Name, []byte(hash))
			}
		}
		return nil
	})
}

func forget(engine *node.Node, name string) error {
	if err := engine.ForgetConsumer(consumerName(name)); err != nil {
		return err
	}
	return engine.UpdateLazily(func(_ *node.State, b *store.Batch) error {
		b.Delete(lastURLs, name)
		return nil
	})
}
