package spvnode

import (
	"encoding/json"
	"slices"
)

// A List is a slice that leaves the struct holding it comparable. In JSON it is
// an array.
type List[T any] struct{ items *[]T }

func listOf[T any](items []T) List[T] {
	if len(items) == 0 {
		return List[T]{}
	}
	return List[T]{&items}
}

// Items returns a copy of what is in the list.
func (l List[T]) Items() []T {
	if l.items == nil {
		return []T{}
	}
	return slices.Clone(*l.items)
}

// MarshalJSON implements [json.Marshaler].
func (l List[T]) MarshalJSON() ([]byte, error) { return json.Marshal(l.Items()) }

// UnmarshalJSON implements [json.Unmarshaler].
func (l *List[T]) UnmarshalJSON(data []byte) error {
	var items []T
	err := json.Unmarshal(data, &items)
	*l = listOf(items)
	return err
}
