"""Pictures of paths, trees and fits. Only these modules import Matplotlib."""
