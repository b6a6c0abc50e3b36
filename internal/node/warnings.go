package node

import (
	"maps"
	"slices"
	"strings"
)

// warnings are those of the node's status, by the name of their source.
type warnings map[string]string

// set clears the source's warning if text is empty.
func (w warnings) set(source, text string) {
	if text == "" {
		delete(w, source)
		return
	}
	w[source] = text
}

// replace puts current in the place of those whose source begins with prefix.
func (w warnings) replace(prefix string, current warnings) {
	maps.DeleteFunc(w, func(source, _ string) bool { return strings.HasPrefix(source, prefix) })
	maps.Copy(w, current)
}

// list returns the texts in the order of the sources' names.
func (w warnings) list() []string {
	var texts []string
	for _, source := range slices.Sorted(maps.Keys(w)) {
		texts = append(texts, w[source])
	}
	return texts
}
