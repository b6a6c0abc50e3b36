package coverage

import "slices"

// These functions work on sorted lists of peers, and never change their arguments.

func including(peers []string, peer string) []string {
	at, found := slices.BinarySearch(peers, peer)
	if found {
		return peers
	}
	return slices.Insert(slices.Clip(peers), at, peer)
}

func excluding(peers []string, peer string) []string {
	return slices.DeleteFunc(slices.Clone(peers), func(other string) bool { return other == peer })
}

func replacing(peers []string, from, to string) []string {
	if !slices.Contains(peers, from) {
		return peers
	}
	return including(excluding(peers, from), to)
}

func union(a, b []string) []string {
	for _, peer := range b {
		a = including(a, peer)
	}
	return a
}

func intersection(a, b []string) []string {
	return slices.DeleteFunc(slices.Clone(a), func(peer string) bool { return !slices.Contains(b, peer) })
}
