// Package bloom is a library of approximate sets.
package bloom
